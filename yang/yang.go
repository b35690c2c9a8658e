// Package yang embeds pathpulse's own YANG modules. The standard modules that
// they import are published elsewhere; docs/models.md says where.
package yang

import "embed"

// Modules holds one file per module, named MODULE.yang.
//
//go:embed *.yang
var Modules embed.FS
