// Package mpls encodes label stacks, on the wire (RFC 3032) and as text.
package mpls

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// EtherType marks a frame that starts with a label stack.
const EtherType = 0x8847

// MulticastEtherType does too. Some routers send a tree's frames with it.
const MulticastEtherType = 0x8848

// UDPPort marks a UDP payload that does (RFC 7510 §3).
const UDPPort = 6635

// Label is a 20-bit label value.
type Label uint32

// Reserved labels, and the range of the others.
const (
	IPv4ExplicitNull Label = 0
	RouterAlert      Label = 1
	IPv6ExplicitNull Label = 2
	ImplicitNull     Label = 3
	EntropyIndicator Label = 7
	GAL              Label = 13

	FirstOrdinary Label = 16
	MaxLabel      Label = 1<<20 - 1
)

// MaxDepth is the deepest stack that is sent or read.
const MaxDepth = 16

// IsExplicitNull reports whether l is the explicit null of either family.
func (l Label) IsExplicitNull() bool { return l == IPv4ExplicitNull || l == IPv6ExplicitNull }

func (l Label) String() string { return strconv.FormatUint(uint64(l), 10) }

// EntrySize is the size of a label stack entry.
const EntrySize = 4

// Entry is one entry of a label stack.
type Entry struct {
	Label        Label
	TrafficClass uint8
	Bottom       bool
	TTL          uint8
}

// ReadEntry decodes the entry at the start of b, which must hold one.
func ReadEntry(b []byte) Entry {
	v := binary.BigEndian.Uint32(b)
	return Entry{Label: Label(v >> 12), TrafficClass: uint8(v>>9) & 7, Bottom: v&0x100 != 0, TTL: uint8(v)}
}

// Append appends the encoded entry to b.
func (e Entry) Append(b []byte) []byte {
	v := uint32(e.Label)<<12 | uint32(e.TrafficClass&7)<<9 | uint32(e.TTL)
	if e.Bottom {
		v |= 0x100
	}
	return binary.BigEndian.AppendUint32(b, v)
}

// Stack is a list of labels, top first.
type Stack []Label

// ParseStack reads the label-stack type of pathpulse-types, such as
// "16001/explicit-null". Implicit nulls are left out. The family of the packet
// beneath the stack decides which label the explicit null is.
func ParseStack(text string, ipv6 bool) (Stack, error) {
	if text == "" {
		return nil, nil
	}
	var stack Stack
	for word := range strings.SplitSeq(text, "/") {
		label, err := parseLabel(word, ipv6)
		if err != nil {
			return nil, err
		}
		if label != ImplicitNull {
			stack = append(stack, label)
		}
	}
	if len(stack) > MaxDepth {
		return nil, fmt.Errorf("%d labels are more than the %d that a stack may have", len(stack), MaxDepth)
	}
	return stack, nil
}

func parseLabel(word string, ipv6 bool) (Label, error) {
	switch {
	case word == "implicit-null":
		return ImplicitNull, nil
	case word == "explicit-null" && ipv6:
		return IPv6ExplicitNull, nil
	case word == "explicit-null":
		return IPv4ExplicitNull, nil
	}
	n, err := strconv.ParseUint(word, 10, 32)
	label := Label(n)
	switch {
	case err != nil || label > MaxLabel:
		return 0, fmt.Errorf("%q is not a label: labels go up to %d", word, MaxLabel)
	case label < FirstOrdinary && label != ImplicitNull && !label.IsExplicitNull():
		return 0, fmt.Errorf("label %d is reserved: ordinary labels start at %d", label, FirstOrdinary)
	}
	return label, nil
}

// String writes the stack as ParseStack reads it.
func (s Stack) String() string {
	if len(s) == 0 {
		return "implicit-null"
	}
	words := make([]string, len(s))
	for i, label := range s {
		words[i] = label.String()
	}
	return strings.Join(words, "/")
}

// Ordinary returns the stack without its reserved labels.
func (s Stack) Ordinary() Stack {
	var ordinary Stack
	for _, label := range s {
		if label >= FirstOrdinary {
			ordinary = append(ordinary, label)
		}
	}
	return ordinary
}

// For returns the stack with the explicit null of a family.
func (s Stack) For(ipv6 bool) Stack {
	s = slices.Clone(s)
	for i, label := range s {
		if label.IsExplicitNull() {
			s[i], _ = parseLabel("explicit-null", ipv6)
		}
	}
	return s
}

// WithoutEntropy returns the stack without entropy labels and their indicators.
func (s Stack) WithoutEntropy() Stack {
	if i := slices.Index(s, EntropyIndicator); i >= 0 {
		return slices.Concat(s[:i], s[min(i+2, len(s)):].WithoutEntropy())
	}
	return s
}
