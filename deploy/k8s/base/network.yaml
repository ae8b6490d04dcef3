# Nothing goes in or out but what the policies below allow. An overlay adds the amplifiers and pagers.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: emuwatch-common
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: emuwatch}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {emuwatch/monitoring: "true"}
      ports:
        - {port: 9100}
  egress:
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: kube-system}
      ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
    - to:
        - namespaceSelector:
            matchLabels: {emuwatch/kafka: "true"}
      ports:
        - {port: 9092}
        - {port: 9093}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: emuwatch-database
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: emuwatch}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [recorder, station, migrate]}
  policyTypes: [Egress]
  egress:
    - to:
        - namespaceSelector:
            matchLabels: {emuwatch/database: "true"}
      ports:
        - {port: 5432}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: emuwatch-station
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: station}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {emuwatch/ingress: "true"}
      ports:
        - {port: 8080}
