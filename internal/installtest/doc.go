// Package installtest checks the module as a dependent sees it: what its packages pull
// in, that it installs, and that it builds for each supported system. The last two are
// slow, and run only with the build tag "release".
package installtest
