// Package fabric builds a lab's network: a namespace for each router and for
// the controller, the wires between routers, and the management network.
//
// The calling process must be in a network namespace of its own, which becomes
// the patch panel: every wire runs through it, and that is where it is cut.
// Namespaces are held by descriptor only, so they end with the process.
package fabric
