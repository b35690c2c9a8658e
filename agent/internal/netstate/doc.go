// Package netstate follows the kernel's links, addresses, routes and neighbours.
//
// A netlink message only says that something has changed; the answer is always
// a fresh dump. So a lost message needs no special care.
package netstate
