description: The IEEE European LV feeder, unbalanced, with 55 single-phase homes on their published phases
grid: ieee-european-3ph
source_pu: 1.02  # the published 1.05 is the upper limit itself
home_types:
  small:
    load: {annual_kwh: 3000}
    pv: {kwp: 3}
    battery: {capacity_kwh: 4.5, power_kw: 3}
  large:
    load: {annual_kwh: 4500}
    pv: {kwp: 4.6}
    battery: {capacity_kwh: 7, power_kw: 3.7}
tariff: {kind: C, import_factor: 1.19, fee_per_kwh: 0.18}
