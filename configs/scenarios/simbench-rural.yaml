description: SimBench's LV rural 2 grid with 99 homes, a third of them without PV
grid: simbench-rural
home_types:
  consumer:
    load: {annual_kwh: 3500}
  small:
    load: {annual_kwh: 4000}
    pv: {kwp: 4}
    battery: {capacity_kwh: 5, power_kw: 3}
  large:
    load: {annual_kwh: 4500, heat_pump_kwh: 3000}
    pv: {kwp: 9}
    battery: {capacity_kwh: 10, power_kw: 5}
tariff: {kind: C, import_factor: 1.19, fee_per_kwh: 0.18}
