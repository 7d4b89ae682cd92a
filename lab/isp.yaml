# A made-up regional ISP: five points of presence around a core ring.
nodes:
  ams: {edge: true}
  ber: {edge: true}
  par: {edge: true}
  mil: {edge: true}
  mad: {edge: true}
  core1: {}
  core2: {}
  core3: {}
  core4: {}
  agg: {}
links:
  - {ends: [core1, core2], weight: 10}
  - {ends: [core2, core3], weight: 12}
  - {ends: [core3, core4], weight: 10}
  - {ends: [core4, core1], weight: 11}
  - {ends: [ams, core1], weight: 3}
  - {ends: [ber, core2], weight: 3}
  - {ends: [ams, ber], weight: 14}
  - {ends: [mil, core3], weight: 3}
  - {ends: [par, core4], weight: 3}
  - {ends: [agg, core4], weight: 4}
  - {ends: [mad, agg], weight: 4}
