// Package netstate follows the kernel's links, addresses, routes, labels and neighbours.
//
// It keeps the answers that it has given, and knows who depends on each. A netlink message
// says what has changed, and only the questions that this bears on are put to the kernel
// again. When messages are lost, all are.
package netstate
