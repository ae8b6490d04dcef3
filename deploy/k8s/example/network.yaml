apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: emuwatch-amplifiers
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: ingest}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: {cidr: 192.0.2.0/24}
      ports:
        - {port: 51244}
---
# The paging gateway, the phones' webhook and the outside heartbeat.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: emuwatch-pagers
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: alerts}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: {cidr: 203.0.113.0/24}
      ports:
        - {port: 443}
