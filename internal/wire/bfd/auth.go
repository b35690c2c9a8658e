package bfd

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/subtle"
	"encoding/binary"
	"slices"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// Offsets within an authenticated packet (RFC 5880 §4.2 to §4.4).
const (
	authTypeAt   = HeaderSize
	authLengthAt = HeaderSize + 1
	keyIDAt      = HeaderSize + 2
	passwordAt   = HeaderSize + 3
	digestAt     = HeaderSize + 8
)

// MaxSecret returns the size of the longest secret that the type can use.
func (t AuthType) MaxSecret() int {
	if t == KeyedSHA1 || t == MeticulousSHA1 {
		return sha1.Size
	}
	return md5.Size
}

// Meticulous reports whether every packet must have a new sequence number.
func (t AuthType) Meticulous() bool { return t == MeticulousMD5 || t == MeticulousSHA1 }

// Key is a secret and the way it is used. The secret has from 1 to
// Type.MaxSecret() octets.
type Key struct {
	ID     uint8
	Type   AuthType
	Secret string
}

// String names the key without giving it away.
func (k Key) String() string { return name(k.ID) + " (" + k.Type.String() + ")" }

// SectionSize returns what the key adds to a packet.
func (k *Key) SectionSize() int {
	if k.Type == SimplePassword {
		return passwordAt - HeaderSize + len(k.Secret)
	}
	return digestAt - HeaderSize + k.Type.MaxSecret()
}

// AppendSigned appends the packet to b with an authentication section.
func (p *Packet) AppendSigned(b []byte, key *Key, sequence uint32) []byte {
	start := len(b)
	b = p.Append(b)
	b[start+1] |= byte(Authenticated)
	b[start+LengthAt] = byte(HeaderSize + key.SectionSize())
	b = append(b, byte(key.Type), byte(key.SectionSize()), key.ID)
	if key.Type == SimplePassword {
		return append(b, key.Secret...)
	}
	b = binary.BigEndian.AppendUint32(append(b, 0), sequence)
	digest := key.digest(b[start:])
	return append(b, digest[:key.Type.MaxSecret()]...)
}

// digest hashes a packet with the padded secret in place of the digest
// (RFC 5880 §6.7.3, §6.7.4). An MD5 digest fills only the start of the result.
func (k *Key) digest(packet []byte) (digest [sha1.Size]byte) {
	var signed [MaxSize]byte
	copy(signed[:digestAt], packet)
	copy(signed[digestAt:], k.Secret)
	if k.Type.MaxSecret() == sha1.Size {
		return sha1.Sum(signed[:])
	}
	short := md5.Sum(signed[:digestAt+md5.Size])
	copy(digest[:], short[:])
	return digest
}

// Verify checks the authentication section of a packet that Parse returned with
// the A bit set. It returns the key that vouches for it and its sequence
// number, which the caller must still check. The error is a drop.Reason.
func Verify(packet []byte, keys []Key) (key *Key, sequence uint32, err error) {
	if len(packet) <= keyIDAt {
		return nil, 0, drop.AuthLength
	}
	i := slices.IndexFunc(keys, func(k Key) bool { return k.ID == packet[keyIDAt] })
	if i < 0 {
		return nil, 0, drop.AuthKey
	}
	key = &keys[i]
	switch {
	case AuthType(packet[authTypeAt]) != key.Type:
		return nil, 0, drop.AuthType
	case int(packet[authLengthAt]) != key.SectionSize(), len(packet) != HeaderSize+key.SectionSize():
		return nil, 0, drop.AuthLength
	}

	var want [sha1.Size]byte
	got := packet[passwordAt:]
	if key.Type == SimplePassword {
		copy(want[:], key.Secret)
	} else {
		want, got = key.digest(packet), packet[digestAt:]
		sequence = binary.BigEndian.Uint32(packet[SequenceAt:])
	}
	if subtle.ConstantTimeCompare(got, want[:len(got)]) != 1 {
		return nil, 0, drop.AuthDigest
	}
	return key, sequence, nil
}
