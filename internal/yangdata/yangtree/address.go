package yangtree

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
)

// mappedBits is the length of ::ffff:0:0/96, which has the IPv4-mapped addresses.
const mappedBits = 96

var (
	// zonePattern is narrower than what netip accepts, as ietf-inet-types is.
	zonePattern = regexp.MustCompile(`^([A-Za-z0-9][-A-Za-z0-9._~/]*)?$`)
	dottedQuad  = regexp.MustCompile(`^\d+(\.\d+){3}$`)
	leadingZero = regexp.MustCompile(`(^|\.)0\d`)

	errNotAddress = errors.New("is not an IP address")
)

// addressType is one of the address types of ietf-inet-types.
type addressType struct {
	// family is "IPv4" or "IPv6" if only one will do.
	family string
	zoned  bool
	// keepMapped is set where ::ffff:192.0.2.1 is not another way to write 192.0.2.1.
	keepMapped bool
}

// canonical also takes an address as an interface has it, with the length or the
// mask of its subnet.
func (t addressType) canonical(text string) (string, error) {
	addr, bits, err := readAddress(text)
	if err != nil {
		return "", err
	}
	if !t.keepMapped {
		addr, bits = unmap(addr, bits)
	}
	switch {
	case t.family == "IPv4" && !addr.Is4(), t.family == "IPv6" && !addr.Is6():
		return "", fmt.Errorf("is not an %s address", t.family)
	case !t.zoned && addr.Zone() != "":
		return "", errors.New("has a zone, which is not allowed here: leave it out, and name the interface in its own field")
	}
	return addr.String(), checkHost(addr, bits)
}

// checkHost refuses the addresses that stand for a whole subnet. One of two
// addresses has none such (RFC 3021, RFC 6164).
func checkHost(addr netip.Addr, bits int) error {
	subnet := netip.PrefixFrom(addr, bits).Masked()
	switch {
	case bits >= addr.BitLen()-1:
		return nil
	case addr == subnet.Addr():
		return errors.New("is a subnet, and not one address: give an address in it")
	case addr.Is4() && !subnet.Contains(addr.Next()):
		return fmt.Errorf("is the broadcast address of %v: give a router's address", subnet)
	}
	return nil
}

// CanonicalPrefix reads a prefix. An address alone is the prefix of that one host.
// Its error reads on from the text.
func CanonicalPrefix(text string) (string, error) {
	addr, bits, err := readAddress(text)
	switch {
	case errors.Is(err, errNotAddress) || addr.Zone() != "":
		return "", errors.New("is not an IP prefix, such as 192.0.2.1/32")
	case err != nil:
		return "", err
	}
	return netip.PrefixFrom(unmap(addr, bits)).Masked().String(), nil
}

// unmap turns an IPv4-mapped address into IPv4. A mapped loopback address stays,
// since it is the destination of IPv6 packets in an LSP (RFC 8029 §4.3).
func unmap(addr netip.Addr, bits int) (netip.Addr, int) {
	if !addr.Is4In6() || bits < mappedBits || addr.Zone() != "" || ipudp.MappedLoopback6.Contains(addr) {
		return addr, bits
	}
	return addr.Unmap(), bits - mappedBits
}

// readAddress reads an address and the length that follows it, which defaults to
// that of one host.
func readAddress(text string) (addr netip.Addr, bits int, err error) {
	// A zone may have slashes of its own, as in fe80::1%ge-0/0/0.
	host, length, hasLength := text, "", false
	if end := strings.IndexAny(text, "/ \t"); end >= 0 && !strings.Contains(text, "%") {
		host, length, hasLength = text[:end], strings.TrimPrefix(strings.TrimSpace(text[end:]), "/"), true
	}
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		host = host[1 : len(host)-1]
	}
	addr, err = netip.ParseAddr(host)
	switch {
	case err != nil && dottedQuad.MatchString(host) && leadingZero.MatchString(host):
		return addr, 0, errors.New("has a leading zero, which some programs read as octal: leave it out")
	case err != nil || !zonePattern.MatchString(addr.Zone()):
		return addr, 0, errNotAddress
	case !hasLength:
		return addr, addr.BitLen(), nil
	case dottedQuad.MatchString(length) && addr.Is4():
		bits, err = readMask(length)
		return addr, bits, err
	case !strings.Contains(text, "/"):
		return addr, 0, errNotAddress
	}
	n, err := strconv.ParseUint(strings.TrimSpace(length), 10, 8)
	if err != nil || int(n) > addr.BitLen() {
		return addr, 0, fmt.Errorf("has no prefix length from 0 to %d after its slash", addr.BitLen())
	}
	return addr, int(n), nil
}

// readMask refuses 0.0.0.0, which is everything as a netmask and one host as the
// wildcard mask of an access list.
func readMask(text string) (int, error) {
	bits, _ := net.IPMask(net.ParseIP(text).To4()).Size()
	if bits == 0 {
		return 0, fmt.Errorf("is followed by %s, which is not a netmask such as 255.255.255.252: give one address, or a prefix length", text)
	}
	return bits, nil
}
