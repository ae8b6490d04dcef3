apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: emuwatch-station
spec:
  tls:
    - {hosts: [emu.hospital.example], secretName: emuwatch-station-tls}
  rules:
    - host: emu.hospital.example
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: emuwatch-station
                port: {name: http}
