"""Draw the plots of a study from a `Selection`. The public interface is `simstudy.plots`."""
