// Package priority puts an agent ahead of a router's ordinary work. That takes CAP_SYS_NICE,
// without which its niceness stays as it is.
//
// To raise only the packet loop's thread is not enough. The Go runtime stops it for each
// collection and each 10 ms, and it then waits for other threads of the process.
package priority
