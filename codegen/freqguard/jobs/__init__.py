"""The jobs that join several stages. Each is one function of the public interface."""
