// Package netstate follows the kernel's links, addresses, routes, labels and neighbours.
//
// A netlink message only says what sort of thing has changed; the answer is always
// read afresh. When messages are lost, everything is.
package netstate
