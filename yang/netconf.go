package yang

import "embed"

// NETCONFModules holds the modules of operations and notifications, which only
// NETCONF serves, as netconf/MODULE.yang. No code is generated from them.
//
//go:embed netconf/*.yang
var NETCONFModules embed.FS
