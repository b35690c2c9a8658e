// Package e2e tests the built binary through its command line, on real labs.
//
// The tests need Linux, and either root or user namespaces. Without those they
// are skipped, unless CI is set. $PATHPULSE_TEST_PACKET_PATH, if set, is the labs'
// packet path.
package e2e
