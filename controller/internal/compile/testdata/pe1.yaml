key-chains:
  key-chain:
    - name: "controller:core"
      key:
        - key-id: 1
          crypto-algorithm: sha-1
          key-string: {keystring: first}
          lifetime:
            send-lifetime: {start-date-time: "1970-01-01T00:00:00Z", end-date-time: "2030-01-01T00:00:00Z"}
            accept-lifetime: {always: [null]}
        - key-id: 2
          crypto-algorithm: md5
          key-string: {hexadecimal-string: "de:ad"}
          lifetime:
            send-lifetime: {always: [null]}
            accept-lifetime: {start-date-time: "2029-01-01T00:00:00Z", no-end-time: [null]}
routing:
  control-plane-protocols:
    control-plane-protocol:
      - type: bfdv1
        name: controller
        bfd:
          mpls:
            ingress-session:
              - name: plain
                fec: {ldp: 192.0.2.3/32}
                labels: "101"
                interface: eth1
                next-hop: 198.51.100.1
                source-addr: 192.0.2.1
                inner-ttl-one: false
                traffic-class: 6
                reply-mode: auto
                verify-interval: 60
                desired-min-tx-interval: 300000
                required-min-rx-interval: 300000
                local-multiplier: 3
            egress-binding:
              - name: tunnel
                fec:
                  rsvp: {endpoint: "2001:db8::1", sender: "2001:db8::2", extended-tunnel-id: "2001:db8::2", tunnel-id: 7, lsp-id: 1}
                labels: explicit-null
                ingress-addr: "2001:db8::2"
                source-addr: "2001:db8::1"
                desired-min-tx-interval: 3300
                required-min-rx-interval: 3300
                local-multiplier: 5
                authentication: {key-chain: "controller:core", meticulous: true}
              - name: inbound
                fec: {ldp: 192.0.2.1/32}
                ingress-addr: 192.0.2.9
                source-addr: 192.0.2.1
                desired-min-tx-interval: 300000
                required-min-rx-interval: 300000
                local-multiplier: 3
                admin-down: true
