// Package rig builds small networks for tests and benchmarks of the pathpulse
// binary: namespaces with no route out, links between them, and processes
// inside them. All of it ends with the test, even if that crashes.
//
// It needs Linux and root, and takes the binary from $PATHPULSE_BIN. A function
// that returns no error fails the test, so it belongs on the test's goroutine.
// $PATHPULSE_TEST_PACKET_PATH, if set, is the packet path of its agents and labs.
package rig
