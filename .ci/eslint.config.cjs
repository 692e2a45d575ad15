// The type checker knows the browser's globals, and reports unknown names itself.
module.exports = [require("@eslint/js").configs.recommended, { rules: { "no-undef": "off" } }];
