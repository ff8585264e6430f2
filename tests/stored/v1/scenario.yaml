format_version: 1
base: single-home
description: A small scenario that every release must read alike
step_minutes: 60
episode_hours: 24
home_types:
  house:
    load:
      series: {file: meter.csv, tz: Europe/Berlin}
    pv: {kwp: 8, profile: PV3}
    battery: {capacity_kwh: 10, power_kw: 4}
    connection_kw: 7
inverter: q-u
tariff: {kind: C, import_factor: 1.2, fee_per_kwh: 0.15}
requests: [{start: "12:00", end: "13:00", power_share: 0.5}]
baselines: {pgs: {threshold_share: 0.4}}
