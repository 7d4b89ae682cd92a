format: 1
title: The same where IP options are dropped, so that routers stay in parts
method: end-to-end
discover: true
network: ../networks/fabric.yaml
routers: {replies: {all: outbound}, drop_options: true}
duration: 20s
events:
  - {at: 4s, kind: loss, link: l2->s1, share: 12%}
expect:
  - {fault: l2--s1, kind: loss, among: 2, after: 4s}
  - {incident: l2--s1, among: 2, count: 1}
