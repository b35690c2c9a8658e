package compile

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// epoch stands for a lifetime with no start, which ietf-key-chain cannot say.
const epoch = "1970-01-01T00:00:00Z"

type (
	routerKey      = model.IETFKeyChain_KeyChains_KeyChain_Key
	sendLifetime   = model.IETFKeyChain_KeyChains_KeyChain_Key_Lifetime_SendLifetime
	acceptLifetime = model.IETFKeyChain_KeyChains_KeyChain_Key_Lifetime_AcceptLifetime
)

// algorithms gives each its identity, and its type in BFD.
var algorithms = map[model.E_PathpulseNetwork_KeyAlgorithm]struct {
	identity model.E_IETFKeyChain_CryptoAlgorithm
	auth     bfd.AuthType
}{
	model.PathpulseNetwork_KeyAlgorithm_cleartext: {model.IETFKeyChain_CryptoAlgorithm_cleartext, bfd.SimplePassword},
	model.PathpulseNetwork_KeyAlgorithm_md5:       {model.IETFKeyChain_CryptoAlgorithm_md5, bfd.KeyedMD5},
	model.PathpulseNetwork_KeyAlgorithm_sha_1:     {model.IETFKeyChain_CryptoAlgorithm_sha_1, bfd.KeyedSHA1},
}

type keyChain struct {
	entry         *yangtree.Node // as a router has it
	notMeticulous error          // why it cannot serve meticulous authentication, if it cannot
}

// keyUse is a key chain on a router.
type keyUse struct{ node, chain string }

func chainPath(name string) yangtree.Path {
	return yangtree.Path{{Name: "key-chains"}}.Child("key-chain", "name", chainName(name))
}

func (p *Plan) planKeyChains() {
	for r := range p.Changed(chainList) {
		_, err := p.keyChain(r.Name)
		p.OK(err)
	}
}

// keyChain returns a key chain of the new intent, or nil.
func (p *Plan) keyChain(name string) (*keyChain, error) {
	if name == nullChain {
		return newNullChain()
	}
	r := Ref{chainList, name}
	entry := p.Entry(r)
	if known := p.chains[name]; known != nil || entry == nil {
		p.chains[name] = known
		return known, nil
	}
	var in model.PathpulseNetwork_Network_KeyChains
	if err := yangtree.Decode(entry, &in); err != nil {
		return nil, err
	}
	chain := &keyChain{}
	out := &model.IETFKeyChain_KeyChains_KeyChain{Name: new(chainName(name)), Key: map[uint64]*routerKey{}}
	for _, id := range slices.Sorted(maps.Keys(in.Keys)) {
		key, err := readKey(r, in.Keys[id])
		if err != nil {
			return nil, err
		}
		out.Key[uint64(id)] = key
		chain.notMeticulous = cmp.Or(chain.notMeticulous, rules.Meticulous(id, algorithms[in.Keys[id].GetAlgorithm()].auth))
	}
	var err error
	if chain.entry, err = schema.Router().Encode(chainPath(name), out); err != nil {
		return nil, err
	}
	p.chains[name] = chain
	return chain, nil
}

func readKey(r Ref, in *model.PathpulseNetwork_Network_KeyChains_Keys) (*routerKey, error) {
	at := fmt.Sprintf("keys[id=%d]", in.GetId())
	if in.Secret == nil && in.SecretHex == nil {
		return nil, r.Refuse(at, "it needs one of secret, secret-hex")
	}
	algorithm := algorithms[in.GetAlgorithm()]
	length := len(in.GetSecret()) + len(strings.ReplaceAll(in.GetSecretHex(), ":", ""))/2
	if err := rules.Secret(length, algorithm.auth, in.GetAlgorithm()); err != nil {
		return nil, r.Refuse(at, "the secret %v", err)
	}
	send, err := readLifetime(in.GetSend().GetFrom(), in.GetSend().GetUntil())
	if err != nil {
		return nil, r.Refuse(at+"/send", "the key is never sent: %v", err)
	}
	accept, err := readLifetime(in.GetAccept().GetFrom(), in.GetAccept().GetUntil())
	if err != nil {
		return nil, r.Refuse(at+"/accept", "the key is never accepted: %v", err)
	}
	return &routerKey{
		KeyId:           new(uint64(in.GetId())),
		CryptoAlgorithm: algorithm.identity,
		KeyString:       &model.IETFKeyChain_KeyChains_KeyChain_Key_KeyString{Keystring: in.Secret, HexadecimalString: in.SecretHex},
		Lifetime:        &model.IETFKeyChain_KeyChains_KeyChain_Key_Lifetime{SendLifetime: send, AcceptLifetime: (*acceptLifetime)(accept)},
	}, nil
}

func readLifetime(from, until string) (*sendLifetime, error) {
	if from == "" && until == "" {
		return &sendLifetime{Always: true}, nil
	}
	from = cmp.Or(from, epoch)
	start, err := rules.Instant(from)
	if err != nil {
		return nil, err
	}
	if until == "" {
		return &sendLifetime{StartDateTime: &from, NoEndTime: true}, nil
	}
	end, err := rules.Instant(until)
	if err != nil {
		return nil, err
	}
	return &sendLifetime{StartDateTime: &from, EndDateTime: &until}, rules.Lifetime(start, end)
}
