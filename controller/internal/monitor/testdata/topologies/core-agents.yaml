# Laid over core.yaml, it gives the routers in the middle agents too.
network:
  nodes:
    - {name: p1, addresses: [192.0.2.11], agent: "p1.example:9339"}
    - {name: p2, addresses: [192.0.2.12], agent: "p2.example:9339"}
    - {name: p3, addresses: [192.0.2.13], agent: "p3.example:9339"}
