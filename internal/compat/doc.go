// Package compat tests that what an earlier release stored still opens.
package compat
