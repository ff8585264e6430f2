description: The village feeder as the feed-in paper ran it, 20 equal homes with 5 kWp and 5 kWh
grid: village-5kwp
home_types:
  home:
    load: {profile: H0, annual_kwh: 4500, spread: 0, tan_phi: 0}
    pv: {kwp: 5, profile: PV3}
    battery:
      capacity_kwh: 5
      power_kw: 5
      soc_min: 0.2
      soc_max: 0.9
      charge_efficiency: 1
      discharge_efficiency: 1
tariff: {kind: A}
