# Laid over line.yaml, it gives b an agent too.
network:
  nodes:
    - {name: b, agent: "192.0.2.2:9339"}
