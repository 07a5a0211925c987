package auth_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/auth"
)

func Example() {
	issuer := httptest.NewServer(http.NotFoundHandler()) // an issuer that is out of order
	defer issuer.Close()

	verifier, err := auth.New(auth.Config{Issuer: issuer.URL})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer verifier.Close()

	grant, err := verifier.Authenticate(context.Background(), "eyJhbGciOiJub25lIn0.e30.")
	switch {
	case errors.Is(err, mcptt.ErrBadToken):
		fmt.Println("403:", err)
	case err != nil:
		fmt.Println("try again later:", err)
	default:
		fmt.Println("welcome,", grant.User)
	}
	// Output: 403: mcptt: access token refused: it is not a JWT signed with a public-key algorithm
}
