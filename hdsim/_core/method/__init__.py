"""The methods: which initial fit is de-sparsified, and how."""
