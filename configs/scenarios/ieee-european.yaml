description: The IEEE European LV feeder, balanced, with 55 homes of 2.5 to 12.5 kWp as in the droop paper
grid: ieee-european
source_pu: 1.02  # the published 1.05 is the upper limit itself
home_types:
  pv-2.5:
    load: &load {annual_kwh: 12000, households: 2}
    pv: {kwp: 2.5}
    battery: {capacity_kwh: 3.75, power_kw: 2.5}
  pv-10:
    load: *load
    pv: {kwp: 10}
    battery: {capacity_kwh: 15, power_kw: 7.5}
  pv-5:
    load: *load
    pv: {kwp: 5}
    battery: {capacity_kwh: 7.5, power_kw: 5}
  pv-12.5:
    load: *load
    pv: {kwp: 12.5}
    battery: {capacity_kwh: 18.75, power_kw: 7.5}
  pv-7.5:
    load: *load
    pv: {kwp: 7.5}
    battery: {capacity_kwh: 11.25, power_kw: 7.5}
tariff: {kind: C, import_factor: 1.19, fee_per_kwh: 0.18}
