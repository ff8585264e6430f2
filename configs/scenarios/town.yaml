base: simbench-rural
description: pandapower's Schutterwald with 1,506 homes and 14 transformers, a third without PV
grid: town
source_pu: 1.045  # with the published taps, the unloaded grid then stands near 1.02 p.u.
