package agent

import "time"

// Hook is a program that is run when a session changes its state. docs/settings.md
// says what it is told.
type Hook struct {
	// Program is the path of an executable file. Without it there is no hook.
	Program string
	// HoldDown is the least time between two runs for one session. The changes in
	// between become one run, with the latest state.
	HoldDown time.Duration
	// Timeout is how long a run may take, and Concurrency how many may go on at
	// once. Both are required.
	Timeout     time.Duration
	Concurrency int
	// NetAdmin passes CAP_NET_ADMIN on to the program. It inherits no other
	// capability, unless the agent runs as root.
	NetAdmin bool
}
