// Package supervisor is the process that holds a lab together: it builds the
// network, runs the label switches, starts the agents and the servers, and
// answers lab commands.
//
// It is this same program, run again as the first process of new PID, mount and
// network namespaces. However it ends, the kernel takes the whole lab with it.
package supervisor
