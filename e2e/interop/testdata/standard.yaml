# The sessions of standard.json, as people write them.
routing:
  control-plane-protocols:
    control-plane-protocol:
      - type: bfdv1
        name: main
        bfd:
          ip-sh:
            sessions:
              session:
                - interface: eth0
                  dest-addr: 198.51.100.2
                  local-multiplier: 5
                  desired-min-tx-interval: 300000
                  required-min-rx-interval: 400000
                - interface: eth0
                  dest-addr: "2001:db8:100::2"
                  source-addr: "2001:db8:100::1"
                  local-multiplier: 5
                  desired-min-tx-interval: 300000
                  required-min-rx-interval: 400000
                - interface: eth0
                  dest-addr: "fe80::2"
                  source-addr: "fe80::1"
                  local-multiplier: 5
                  desired-min-tx-interval: 300000
                  required-min-rx-interval: 400000
          ip-mh:
            session-groups:
              session-group:
                - source-addr: 192.0.2.1
                  dest-addr: 192.0.2.2
                  rx-ttl: 63
                  local-multiplier: 5
                  desired-min-tx-interval: 300000
                  required-min-rx-interval: 400000
                - source-addr: "2001:db8::1"
                  dest-addr: "2001:db8::2"
                  rx-ttl: 63
                  local-multiplier: 5
                  desired-min-tx-interval: 300000
                  required-min-rx-interval: 400000
