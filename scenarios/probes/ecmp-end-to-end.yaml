format: 1
title: A link of a fabric with ECMP loses 20%
method: end-to-end
network: ../networks/five-leaves.yaml
duration: 16s
events:
  - {at: 1s, kind: loss, link: l4->s2, share: 20%}
expect:
  - {fault: l4->s2, kind: loss, among: 3, after: 1s}  # the plan cannot tell spines apart
