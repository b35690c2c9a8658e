# Settings of `pathpulse controller`. Each key is the name of a flag. A flag, or a
# variable such as PATHPULSE_CONTROLLER_LISTEN, overrides this file. A relative path
# starts at this file's folder. Restart the controller after a change, and check it with:
#
#   pathpulse doctor controller --settings /etc/pathpulse/controller.yaml

# What tells it from the other controllers of a cluster. The default is the host's name.
#name: ""

# Where the intent, the history and the certificate authority are kept. Required.
state-dir: /var/lib/pathpulse/controller

# HOST:PORT of the gNMI server, which the client commands use. Required.
listen: ":9339"

# HOST:PORT of the embedded NATS server, to which the agents report. The default is
# port 4222 on the host of listen.
#nats-listen: ":4222"

# An outside NATS server in place of the embedded one, such as
# tls://192.0.2.101:4222; several have commas between. It excludes nats-listen.
# The controllers that share it are a cluster.
#nats: ""

# A file or folder of intent, YAML or JSON. It is committed at start if it has
# changed, unless that would undo later commits. Without it, use `pathpulse apply`.
#intent: /etc/pathpulse/network.yaml

# Lets that file remove all paths, or over half of ten or more.
#allow-removal: false

# HOST:PORT of the web page, or "off". Anywhere but on loopback it needs HTTPS and
# a login.
#web: "127.0.0.1:9380"

# The folder with ca.crt, tls.crt and tls.key. Without it the first start makes an
# authority and certificates in state-dir.
#tls-dir: /etc/pathpulse/controller-tls

# No TLS, and any NETCONF login. Refused on anything but loopback.
#insecure: false

# Let a user's password stand in for a certificate on gNMI.
#gnmi-passwords: false

# HOST:PORT of the NETCONF server. Off by default. A port below 1024, such as the
# usual 830, needs CAP_NET_BIND_SERVICE.
#netconf: ":830"

# The standard YANG modules, for NETCONF's get-schema.
#yang-dir: /usr/local/share/yang

# HOST:PORT that serves /metrics, /healthz and /readyz, without TLS. Off by default.
#http: "127.0.0.1:9340"

# Add series for each session to /metrics.
#session-metrics: false

# The least level to log: debug, info, warn or error.
#log-level: info
