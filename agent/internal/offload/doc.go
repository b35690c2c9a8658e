// Package offload has the kernel keep steady sessions alive, with the eBPF programs
// in bpf/steady.c. It knows only frames and times: the engine decides what they are.
//
// Nothing is pinned. The programs are attached in a way that outlasts the process,
// and the private veth pair that carries the transmit clock names them. So a later
// run can find and remove what this one leaves, with no more privileges than it had.
package offload
