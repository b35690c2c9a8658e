// Package twins tests that the two packet paths give the same verdict in any state of a router.
//
// It builds the same network twice, with agents on the kernel path in one and on sockets
// in the other. It does the same random things to both, and compares their sessions after
// each step. The steps are drawn from $RAPID_SEED, and $PATHPULSE_TEST_ROUNDS (default 1)
// says how often each sort of fault occurs.
package twins
