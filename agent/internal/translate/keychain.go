package translate

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var algorithms = map[model.E_IETFKeyChain_CryptoAlgorithm]bfd.AuthType{
	model.IETFKeyChain_CryptoAlgorithm_cleartext: bfd.SimplePassword,
	model.IETFKeyChain_CryptoAlgorithm_md5:       bfd.KeyedMD5,
	model.IETFKeyChain_CryptoAlgorithm_sha_1:     bfd.KeyedSHA1,
	model.IETFKeyChain_CryptoAlgorithm_null_auth: bfd.NullAuth,
}

func (t *Run) keyChains(node *yangtree.Node) {
	var chains model.IETFKeyChain_KeyChains
	t.Fail(yangtree.Decode(node, &chains))
	t.Config.KeyChains, t.unusable = make(map[string]*spec.KeyChain), make(map[string]error)
	for name, m := range chains.KeyChain {
		if chain, err := keyChain(m); err != nil {
			t.unusable[name] = err
		} else {
			t.Config.KeyChains[name] = chain
		}
	}
}

// CheckAuth says why the key chains cannot serve a session, if they cannot.
func (t *Run) CheckAuth(auth spec.Auth) error {
	if !auth.On {
		return nil
	}
	chain := t.Config.KeyChains[auth.Chain]
	if chain == nil {
		return fmt.Errorf("key chain %q: %w", auth.Chain, cmp.Or(t.unusable[auth.Chain], errors.New("it is not defined")))
	}
	if !auth.Meticulous {
		return nil
	}
	for _, k := range chain.Keys {
		if err := rules.Meticulous(k.ID, k.Type); err != nil {
			return fmt.Errorf("key chain %q: %w", auth.Chain, err)
		}
	}
	return nil
}

func keyChain(m *model.IETFKeyChain_KeyChains_KeyChain) (*spec.KeyChain, error) {
	if len(m.Key) == 0 {
		return nil, errors.New("it has no keys")
	}
	tolerance := time.Duration(m.GetAcceptTolerance().GetDuration()) * time.Second
	chain := new(spec.KeyChain)
	for _, id := range slices.Sorted(maps.Keys(m.Key)) {
		k, err := key(m.Key[id])
		if err != nil {
			return nil, fmt.Errorf("key %d: %w", id, err)
		}
		if !k.Accept.From.IsZero() {
			k.Accept.From = k.Accept.From.Add(-tolerance)
		}
		if !k.Accept.Until.IsZero() {
			k.Accept.Until = k.Accept.Until.Add(tolerance)
		}
		chain.Keys = append(chain.Keys, k)
		if (k.Type == bfd.NullAuth) != (chain.Keys[0].Type == bfd.NullAuth) {
			return nil, errors.New("it has null-auth beside real keys, and anyone can send null-auth: give that a key chain of its own")
		}
	}
	return chain, nil
}

func key(m *model.IETFKeyChain_KeyChains_KeyChain_Key) (k spec.Key, err error) {
	k.ID, k.Type, k.Secret = uint8(m.GetKeyId()), algorithms[m.GetCryptoAlgorithm()], m.GetKeyString().GetKeystring()
	if text := m.GetKeyString().GetHexadecimalString(); text != "" {
		octets, _ := hex.DecodeString(strings.ReplaceAll(text, ":", "")) // The schema has checked it.
		k.Secret = string(octets)
	}
	switch {
	case m.GetKeyId() > math.MaxUint8:
		return k, errors.New("BFD's key IDs go up to 255")
	case k.Type == bfd.NoAuth:
		return k, fmt.Errorf("BFD cannot use %v: choose sha-1, md5 or cleartext", m.GetCryptoAlgorithm())
	case k.Type == bfd.NullAuth: // It has no secret that could wear out.
		return k, nil
	}
	if err := rules.Secret(len(k.Secret), k.Type, m.GetCryptoAlgorithm()); err != nil {
		return k, fmt.Errorf("its key-string %w", err)
	}

	l := m.GetLifetime()
	if both := l.GetSendAcceptLifetime(); both != nil {
		k.Send, err = lifetime(both)
		k.Accept = k.Send
		return k, err
	}
	if k.Send, err = lifetime(l.GetSendLifetime()); err == nil {
		k.Accept, err = lifetime(l.GetAcceptLifetime())
	}
	return k, err
}

// lived is any struct generated from RFC 8177's lifetime grouping.
type lived interface {
	GetStartDateTime() string
	GetEndDateTime() string
	GetDuration() uint32
}

func lifetime(m lived) (l spec.Lifetime, err error) {
	if l.From, err = rules.Instant(m.GetStartDateTime()); err != nil {
		return l, err
	}
	if l.Until, err = rules.Instant(m.GetEndDateTime()); err != nil {
		return l, err
	}
	switch {
	case m.GetDuration() > 0 && l.From.IsZero():
		return l, errors.New("a duration needs a start-date-time")
	case m.GetDuration() > 0:
		l.Until = l.From.Add(time.Duration(m.GetDuration()) * time.Second)
	case !l.Until.IsZero():
		return l, rules.Lifetime(l.From, l.Until)
	}
	return l, nil
}
