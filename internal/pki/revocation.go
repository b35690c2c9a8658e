package pki

import (
	"cmp"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/json"
	"slices"
	"time"
)

// anyLogin takes the place of a role in the revocation of a user's keys and password.
const anyLogin Role = "user"

// enrolledExtension holds, in nanoseconds since 1970, when a certificate's holder was
// enrolled. A renewal keeps it. The identifier is a GUID under an arc that is open to all.
var enrolledExtension = asn1.ObjectIdentifier{1, 2, 840, 113556, 1, 8000, 2554, 48271, 9034, 61517, 18342, 40123, 7719342, 12980411, 1}

// Revocation voids all that was given to a role and name up to a time. It needs no
// serial number, and so covers certificates that its maker has never seen.
type Revocation struct {
	Role    Role      `json:"role"`
	Name    string    `json:"name"`
	Through time.Time `json:"through"`
}

// RevokedNames has the latest revocation of each holder. It only grows.
type RevokedNames map[Peer]time.Time

// Add takes a revocation, unless a later one covers it.
func (rs RevokedNames) Add(r Revocation) {
	if holder := (Peer{r.Name, r.Role}); !rs.voids(holder, r.Through) {
		rs[holder] = r.Through.UTC()
	}
}

func (rs RevokedNames) addAll(others RevokedNames) {
	for holder, through := range others {
		rs.Add(Revocation{holder.Role, holder.Name, through})
	}
}

// voids reports whether what a holder was given at that time is revoked.
func (rs RevokedNames) voids(holder Peer, given time.Time) bool {
	through, revoked := rs[holder]
	return revoked && !given.After(through)
}

// Voids reports whether a certificate is revoked by its holder's name.
func (rs RevokedNames) Voids(cert *x509.Certificate) bool {
	p, err := holder(cert)
	return err == nil && rs.voids(p, enrolledAt(cert))
}

func (rs RevokedNames) covers(others RevokedNames) bool {
	for holder, through := range others {
		if !rs.voids(holder, through) {
			return false
		}
	}
	return true
}

// List returns the revocations in order of role and name.
func (rs RevokedNames) List() []Revocation {
	list := make([]Revocation, 0, len(rs))
	for holder, through := range rs {
		list = append(list, Revocation{holder.Role, holder.Name, through})
	}
	slices.SortFunc(list, func(a, b Revocation) int { return cmp.Or(cmp.Compare(a.Role, b.Role), cmp.Compare(a.Name, b.Name)) })
	return list
}

// MarshalJSON implements json.Marshaler.
func (rs RevokedNames) MarshalJSON() ([]byte, error) { return json.Marshal(rs.List()) }

// UnmarshalJSON implements json.Unmarshaler.
func (rs *RevokedNames) UnmarshalJSON(data []byte) error {
	var list []Revocation
	if err := json.Unmarshal(data, &list); err != nil {
		return err
	}
	*rs = RevokedNames{}
	for _, r := range list {
		rs.Add(r)
	}
	return nil
}

// enrolledAt returns the time that a revocation by name compares. A certificate that does
// not say counts from the start of its validity, which errs toward refusing it.
func enrolledAt(cert *x509.Certificate) time.Time {
	for _, extension := range cert.Extensions {
		if !extension.Id.Equal(enrolledExtension) {
			continue
		}
		var nanoseconds int64
		if _, err := asn1.Unmarshal(extension.Value, &nanoseconds); err == nil {
			return time.Unix(0, nanoseconds).UTC()
		}
	}
	return cert.NotBefore.UTC()
}

// setEnrolled gives a new certificate the time for enrolledAt. A renewal must pass on that
// of the old certificate, or it would escape a revocation that its issuer has yet to hear of.
func setEnrolled(template *x509.Certificate, enrolled time.Time) {
	value, _ := asn1.Marshal(enrolled.UnixNano()) // A number always encodes.
	template.ExtraExtensions = append(template.ExtraExtensions, pkix.Extension{Id: enrolledExtension, Value: value})
}

// nowOrAfter returns the present, or else the first moment after all of the times. It
// keeps changes in order when clocks differ.
func nowOrAfter(times ...time.Time) time.Time {
	result := time.Now().UTC()
	for _, t := range times {
		if !result.After(t) {
			result = t.Add(time.Nanosecond)
		}
	}
	return result
}
