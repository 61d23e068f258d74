function tell(varargin)
% Print a line for the user. In Octave it goes to standard error, which MATLAB would show in red.
stream = 1 + (exist('OCTAVE_VERSION', 'builtin') > 0);
fprintf(stream, 'beamee: %s\n', sprintf(varargin{:}));
end
