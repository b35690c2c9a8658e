package frame

import (
	"syscall"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/loss"
)

// The seam to a kernel that keeps steady sessions alive. Instants are counted from
// the kernel's epoch.

// Slot is a place in the kernel for a frame to repeat and a frame to expect.
type Slot int32

// LongestRepeated is the size of the longest frame that a slot can send.
const LongestRepeated = 210

// Watch is what a slot does while it is armed.
type Watch struct {
	// Heard is when the frame to expect last came. Without one for the detection
	// time the slot lapses, and does nothing more.
	Heard, DetectionTime time.Duration
	// Out has no data if nothing is to be sent. It is first sent at Due, and then
	// after waits of Gap to Gap+Spread.
	Out              Out
	Due, Gap, Spread time.Duration
	// Numbered is where Out has a number. Each frame that reaches the queue has the next after Number.
	Numbered Place
	Number   uint32
	// Tally goes on counting the frames to expect, if those have numbers.
	Tally loss.Tally
	// Answers has Out sent once for each frame to expect, and at no other time. Those that are more than
	// AnswerBurst ahead of one in each Gap are left to the stack.
	Answers bool
}

// AnswerBurst is how many frames may come ahead of their time, and still be answered.
const AnswerBurst = 4

// Progress is what a slot has done. The counts are since it was armed, and wrap.
type Progress struct {
	Heard                  time.Duration
	Received, Sent, Failed uint32
	// FailedInARow counts the frames that could not be sent since the last that could,
	// and Error is why.
	FailedInARow uint32
	Error        syscall.Errno
	Lapsed       bool
	// Passing is set until the frame that is to go on to the stack has come.
	Passing bool
	// Number and Tally go on from those of the Watch. But for its counts, the Tally holds only
	// for a slot that is disarmed.
	Number uint32
	Tally  loss.Tally
	// SentAt is zero if nothing was sent. Due is set only for a slot that is disarmed.
	SentAt, Due time.Duration
}

// Obstacle is what keeps a session out of the kernel. The zero value is none.
type Obstacle uint8

// The obstacles.
const (
	// NoKernel has no words here, since only the agent knows why there is none.
	NoKernel Obstacle = iota + 1
	Changing
	FreshDigest
	NoShortcut
	TooLong
	Unmatched
	Ambiguous
	NoProgram
	NoRoom
	ClockStopped
	SentDifferently
	NotDelivered
	NumberHidden
)

var obstacles = [...]string{
	Changing:        "its packets have not settled yet",
	FreshDigest:     "authentication keeps changing its packets, or the peer's",
	NoShortcut:      "its packets have to pass through the kernel's routing",
	TooLong:         "its packets are too long for the kernel's program",
	Unmatched:       "the peer's packets keep differing, or do not reach the kernel's program as the agent gets them",
	Ambiguous:       "another session's packets have the same last 40 bytes",
	NoProgram:       "the kernel's program cannot be attached to an interface that its packets use",
	NoRoom:          "the kernel has no room for more sessions",
	ClockStopped:    "the kernel's transmit clock has stopped",
	SentDifferently: "the router's own stack drops or changes its packets, or sends them another way than the kernel's program would",
	NotDelivered:    "the router's own stack does not deliver the peer's packets",
	NumberHidden:    "the peer's packets have padding or a TLV after their number",
}

func (o Obstacle) String() string { return obstacles[o] }
