package ipudp

import "net/netip"

// The destinations of OAM packets inside an LSP. No router forwards them, so a
// packet that leaves its LSP early goes no further.
var (
	// Loopback4 is from RFC 8029 §2.1.
	Loopback4 = netip.MustParsePrefix("127.0.0.0/8")
	// MappedLoopback6 is from RFC 5884 §7.
	MappedLoopback6 = netip.MustParsePrefix("::ffff:127.0.0.0/104")
	// Loopback6 is from RFC 9570 §4 and the bootstrap clarification draft.
	Loopback6 = netip.MustParsePrefix("::1/128")
	// Dummy6 is from RFC 9780 §3.1.
	Dummy6 = netip.MustParsePrefix("100:0:0:1::/64")
)

// OAMRanges names those destinations, for error messages.
const OAMRanges = "127.0.0.0/8, ::1, ::ffff:127.0.0.0/104 or 100:0:0:1::/64"

// IsOAM reports whether an OAM packet inside an LSP may be sent to addr.
func IsOAM(addr netip.Addr) bool {
	if addr.Is4() {
		return Loopback4.Contains(addr)
	}
	return Loopback6.Contains(addr) || MappedLoopback6.Contains(addr) || Dummy6.Contains(addr)
}
