# Settings of `pathpulse agent`. Each key is the name of a flag. A flag, or a
# variable such as PATHPULSE_AGENT_LISTEN, overrides this file. A relative path
# starts at this file's folder. Restart the agent after a change, and check it with:
#
#   pathpulse doctor agent --settings /etc/pathpulse/agent.yaml

# This router's name, as the intent and its certificate have it. Required.
#name: pe1

# Where the config is kept across restarts. Required.
state-dir: /var/lib/pathpulse/agent

# HOST:PORT of the gNMI server, by which the controller configures this agent.
# Required. Beside a controller on the same machine, choose another port.
listen: ":9339"

# The controller's NATS server, to which the agent reports; several have commas
# between. Without it the agent works alone.
#nats: tls://192.0.2.100:4222

# The VRF for gNMI, NETCONF, NATS and HTTP. BFD, LSP Ping and BGP do not use it. It
# may be made after the agent starts. Commands on this router still reach the agent
# at 127.0.0.1.
#management-vrf: mgmt

# Router-level config, YAML or JSON. It is committed at start if it has changed,
# unless that would undo later commits. An agent that has a controller needs none.
#config: /etc/pathpulse/router.yaml

# Lets that file remove all sessions, or over half of ten or more.
#allow-removal: false

# The folder with ca.crt, tls.crt and tls.key, as `pathpulse enrol agent NAME` wrote
# it on the controller. Without it the agent makes its own authority in state-dir,
# which no controller trusts.
#tls-dir: /etc/pathpulse/tls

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
#http: "127.0.0.1:9341"

# Add series for each session to /metrics.
#session-metrics: false

# The least level to log: debug, info, warn or error.
#log-level: info

# What sends and takes the packets of steady sessions: kernel, sockets, or auto for
# the kernel where it is available. `sudo pathpulse doctor` tries whether it is.
# With kernel, the agent refuses to start without it.
#packet-path: auto

# How long the kernel keeps sessions up while the agent is stalled, dead or
# restarting, from 2s to 10m.
#lease: 10s

# An executable file to run when a session changes its state. It gets no arguments:
# the details are in PATHPULSE_HOOK_* variables, and as JSON on standard input.
#hook: /etc/pathpulse/hook

# The least time between two runs for one session. The changes in between become
# one run, with the latest state.
#hook-hold-down: 1s

# A run that takes longer is killed, with its process group.
#hook-timeout: 10s

# How many runs, for different sessions, may go on at once.
#hook-concurrency: 4

# Pass CAP_NET_ADMIN on to the hook, so that it can change routes. Otherwise it has
# no capabilities.
#hook-net-admin: false
