// Package dataplane is the frame.Port of Linux.
//
// Packet sockets take what arrives along an LSP, since the kernel would discard
// it: labels that it does not know, 127/8 from a wire, a TTL of 1. Raw IP sockets
// take what is routed to the router's own addresses, after the firewall. Neither
// binds a BFD port, so another BFD daemon can hold those. Socket filters keep
// everything else in the kernel.
//
// A busy port reads its packet sockets through rings. Raw IP sockets have none.
package dataplane
