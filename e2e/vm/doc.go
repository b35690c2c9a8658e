// Package vm tests the pathpulse binary over Linux's own data planes: MPLS, with
// static labels and with those of FRR's ldpd, SRv6, L2TPv3, VLANs and bonds.
//
// Few build machines have those, so the test binary boots Debian's kernel in
// QEMU, with no network device, and runs again in there. The tests have the
// build tag "interop".
package vm
