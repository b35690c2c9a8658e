// Package l2tp encodes the headers of L2TPv3 data messages (RFC 3931 §4.1) that
// carry VCCV (RFC 5085 §6.1).
package l2tp

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"strings"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Protocol is L2TPv3's number in IP.
const Protocol = 115

// TakenPorts cannot be those of a tunnel, since an agent reads them as BFD, LSP
// Ping or MPLS.
var TakenPorts = []uint16{3503, 3784, 4784, mpls.UDPPort}

// Sizes of the fields before the cookie, and of the sublayer after it.
const (
	UDPLeadSize  = 4
	SessionSize  = 4
	SublayerSize = 4
)

// Masks and values of the words that mark a data message over UDP, and a sublayer
// that has the V bit and version 0.
const (
	DataMask = 0x800f_0000
	Data     = 0x0003_0000
	VCCVMask = 0x8f00_0000
	VCCV     = 0x8000_0000
)

// SessionID is chosen by the end that receives it.
type SessionID uint32

// Cookie is 0, 4 or 8 octets.
type Cookie string

// ParseCookie reads a YANG hex-string.
func ParseCookie(text string) (Cookie, error) {
	b, err := hex.DecodeString(strings.ReplaceAll(text, ":", ""))
	if err != nil || len(b) != 0 && len(b) != 4 && len(b) != 8 {
		return "", errors.New("a cookie has 4 or 8 octets (RFC 3931 §4.1)")
	}
	return Cookie(b), nil
}

// Append appends all that stands between the IP or UDP header and a VCCV message.
func Append(b []byte, overUDP bool, id SessionID, cookie Cookie, channel mpls.Channel) []byte {
	if overUDP {
		b = binary.BigEndian.AppendUint32(b, Data)
	}
	b = append(binary.BigEndian.AppendUint32(b, uint32(id)), cookie...)
	return binary.BigEndian.AppendUint32(b, VCCV|uint32(channel))
}

// ParseSession reads up to the cookie, whose size only the session knows. The
// error is a drop.Reason.
func ParseSession(b []byte, overUDP bool) (id SessionID, rest []byte, err error) {
	if overUDP && len(b) >= UDPLeadSize {
		if binary.BigEndian.Uint32(b)&DataMask != Data {
			return 0, nil, drop.NotOAM
		}
		b = b[UDPLeadSize:]
	}
	if len(b) < SessionSize {
		return 0, nil, drop.Truncated
	}
	return SessionID(binary.BigEndian.Uint32(b)), b[SessionSize:], nil
}

// ParseVCCV reads on from the cookie. The error is a drop.Reason.
func ParseVCCV(b []byte, cookieSize int) (cookie []byte, channel mpls.Channel, rest []byte, err error) {
	if len(b) < cookieSize+SublayerSize {
		return nil, 0, nil, drop.Truncated
	}
	sublayer := binary.BigEndian.Uint32(b[cookieSize:])
	if sublayer&VCCVMask != VCCV {
		return nil, 0, nil, drop.NotOAM
	}
	return b[:cookieSize], mpls.Channel(sublayer), b[cookieSize+SublayerSize:], nil
}
