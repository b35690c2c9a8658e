package netconf

import (
	"fmt"
	"sync/atomic"
)

const (
	// maxMemory is for the requests and replies of all sessions together. It has room
	// for the largest message, with the most elements.
	maxMemory = 512 << 20
	// allowance is what a request may use besides, so that one such as kill-session
	// works while others hold all the rest.
	allowance = 256 << 10
	// maxReaders is how many replies with data are built at a time. Their size is
	// known only afterwards.
	maxReaders = 2
)

var errNoMemory = &rpcError{layer: "rpc", tag: "resource-denied", message: fmt.Sprintf(
	"the requests and replies of all sessions may take %d MiB of memory, and there is no room for this one: try later, or with less data", maxMemory>>20)}

// budget is the memory that sessions draw on.
type budget struct{ left atomic.Int64 }

func newBudget(size int64) *budget {
	b := new(budget)
	b.left.Store(size)
	return b
}

// share is the memory that one request holds. It never waits for more: sessions
// that each hold a part would wait for one another.
type share struct {
	budget *budget
	held   int
}

// Take reports whether there was room for n more bytes.
func (s *share) Take(n int) bool {
	for more := beyondAllowance(s.held+n) - beyondAllowance(s.held); ; {
		left := s.budget.left.Load()
		if more > left {
			return false
		}
		if s.budget.left.CompareAndSwap(left, left-more) {
			s.held += n
			return true
		}
	}
}

// Release gives back all that is held.
func (s *share) Release() {
	s.budget.left.Add(beyondAllowance(s.held))
	s.held = 0
}

// handOver moves what is held to a share that outlasts the request.
func (s *share) handOver() *share {
	kept := *s
	s.held = 0
	return &kept
}

func beyondAllowance(n int) int64 { return int64(max(0, n-allowance)) }
