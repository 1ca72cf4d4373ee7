"""One public function a command: options in, a result that can save itself out."""
