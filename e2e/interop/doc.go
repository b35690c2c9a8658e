// Package interop tests pathpulse against software that others wrote: FRR and
// BIRD as BFD peers, tshark and yanglint as judges, and the scapy program in
// peer/ as the far end of an LSP. Run it as root with "make interop".
package interop
