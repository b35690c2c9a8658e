// Package vm tests the pathpulse binary over Linux's own data planes: MPLS, with
// static labels and with those of FRR's ldpd, SRv6, L2TPv3, and each kind of
// interface and tunnel. It also runs the agent's unit under systemd, and a
// controller on a backbone of FRR routers that fails and reroutes.
//
// Few build machines have those, so the test binary boots Debian's kernel in
// QEMU, with no way out, and runs again in there. The tests have the
// build tag "interop".
package vm
