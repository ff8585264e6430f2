description: The tariff paper's home, 6 kWp and 36 kWh behind an 8 kW connection, under tariff C
grid: single-home
home_types:
  home:
    load: {profile: H0-C, annual_kwh: 6000, ev_kwh: 800, spread: 0}
    pv: {kwp: 6, profile: PV3}
    battery:
      capacity_kwh: 36
      power_kw: 6
      soc_min: 0
      soc_max: 1
      soc_initial: 0.05
      charge_efficiency: 0.9
      discharge_efficiency: 0.9
    connection_kw: 8
tariff: {kind: C, import_factor: 1.7}
