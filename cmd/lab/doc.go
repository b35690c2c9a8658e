// Package lab runs a real network on one Linux machine: a namespace for each
// router, with a label switch and an agent, and a controller or a cluster for them all.
//
// This package starts and removes labs. Beneath it, plan works out what to
// build, supervisor builds it from fabric, labelswitch and natsnode, control talks
// to a running lab, and folder keeps its files.
package lab
