description: 20 homes with 5 to 15 kWp and a battery each, on a rural feeder with a dynamic tariff
grid: village
# The droop paper's types: 29, 48 and 66 kWh a day. The larger ones are several households, since
# one household's shape scaled that far would peak at up to 50 kW.
home_types:
  A:
    load: {annual_kwh: 10585, households: 2}
    pv: {kwp: 5, profile: PV3}
    battery: {capacity_kwh: 7.5, power_kw: 5}
  B:
    load: {annual_kwh: 17520, households: 3}
    pv: {kwp: 10, profile: PV3}
    battery: {capacity_kwh: 15, power_kw: 7.5}
  C:
    load: {annual_kwh: 24090, households: 4}
    pv: {kwp: 15, profile: PV3}
    battery: {capacity_kwh: 22.5, power_kw: 7.5}
# The long branch of 12 from the transformer outward, then the branches of 2 and 6.
homes: [A, B, C, B, C, B, C, A, C, B, C, C, A, C, A, B, A, A, B, A]
# Import: the modelled spot price with 19 % tax, plus fees. Export: the modelled spot price.
tariff: {kind: C, import_factor: 1.19, fee_per_kwh: 0.18}
