// @ts-check
// The linter and the type checker must each refuse this.

/** @type {number} */
const unused = "text";
