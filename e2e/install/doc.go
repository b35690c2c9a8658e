// Package install tests what an operator installs: the packages, "make install",
// and the files in deploy/. Run it as root with "make interop".
package install
